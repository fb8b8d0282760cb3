# Spreads keys over three Cubby servers: nutcracker -c nutcracker.yaml -a 127.0.0.1
cubby:
  listen: 127.0.0.1:22121
  redis: true
  # Where the servers have a password, this is theirs and also the proxy's.
  # redis_auth: a-long-random-password
  hash: murmur
  # Keys with the same text in braces share a server, so one command can use them together.
  hash_tag: "{}"
  distribution: ketama
  timeout: 2000
  preconnect: true
  # For a cache: a lost server's keys move to the others, and it is tried again every 30 seconds.
  # For data that must not fork, say false: its keys then give errors until it is back.
  auto_eject_hosts: true
  server_failure_limit: 2
  server_retry_timeout: 30000
  # Address, weight and name. Keys follow the name, so an address can change without moving them.
  servers:
    - 127.0.0.1:6381:1 cubby-1
    - 127.0.0.1:6382:1 cubby-2
    - 127.0.0.1:6383:1 cubby-3
