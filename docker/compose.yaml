# Cubby on port 6379, Prometheus on 9090 and Grafana on 3000, all on this machine's loopback:
#
#     CUBBY_PASSWORD=... docker compose -f docker/compose.yaml up
name: cubby

services:
  cubby:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: cubby
    command: [--maxmemory, 850mb, --metrics-shapes, "10", --log-format, json]
    environment:
      CUBBY_REQUIREPASS: ${CUBBY_PASSWORD:?choose a password}
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["cubby:/data"]
    mem_limit: 1g
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Time for the last snapshot.
    stop_grace_period: 2m
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../deploy/prometheus/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      # Anyone who reaches the port may look, and nobody can log in to change things.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/cubby.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana:/etc/grafana/provisioning:ro
      - ../deploy/grafana:/etc/grafana/dashboards:ro
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  cubby: {}
  prometheus: {}
