#!/bin/sh
# Usage: configure.sh cubby|sentinel FILE
# Writes the configuration that a pod starts with, taking its role from the Sentinels.
#
#   SELF            this server, as "host port"
#   SENTINELS       every Sentinel, as "host:port host:port ..."
#   FIRST_PRIMARY   for a Sentinel: the primary of a new group, as "host port"
#   PASSWORD_FILE   the password of the servers and the Sentinels
set -eu
file=$2
password=$(tr -d '\r\n' <"$PASSWORD_FILE")
: "${password:?is empty}"

# Prints "host port", or fails if no Sentinel answers.
ask_for_primary() {
    for sentinel in $SENTINELS; do
        REDISCLI_AUTH=$password timeout 3 redis-cli -h "${sentinel%:*}" -p "${sentinel##*:}" \
            SENTINEL GET-MASTER-ADDR-BY-NAME cubby 2>/dev/null |
            paste -s -d ' ' | grep -E '^[^ ]+ [0-9]+$' && return
    done
    return 1
}

# A server never guesses: as a primary with old data, it would overwrite its replicas.
configure_cubby() {
    until primary=$(ask_for_primary); do
        echo "Waiting for a Sentinel" >&2
        sleep 1
    done
    cat "$(dirname "$0")/cubby.conf"
    echo "replica-announce-ip ${SELF% *}"
    [ "$primary" = "$SELF" ] || echo "replicaof $primary"
}

# A Sentinel keeps what it has learnt in its file, so only the password is written anew.
configure_sentinel() {
    if [ -s "$file" ]; then
        grep -v -E '^(requirepass|user default|sentinel auth-pass) ' "$file"
    else
        cat <<END
sentinel resolve-hostnames yes
sentinel announce-hostnames yes
sentinel announce-ip ${SELF% *}
sentinel monitor cubby $(ask_for_primary || echo "$FIRST_PRIMARY") 2
sentinel down-after-milliseconds cubby 5000
sentinel failover-timeout cubby 60000
END
    fi
    escaped=$(printf %s "$password" | od -A n -v -t x1 | tr -d '\n' | sed 's/ /\\x/g')
    printf 'requirepass "%s"\nsentinel auth-pass cubby "%s"\n' "$escaped" "$escaped"
}

umask 077
"configure_$1" >"$file.new"
mv "$file.new" "$file"
