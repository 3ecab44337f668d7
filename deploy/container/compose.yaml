# docker compose -f deploy/container/compose.yaml up --build
# The host gets the fits on 127.0.0.1:5556, the page on :8050, Prometheus on :9090 and Grafana on :3000.
# For a live market in place of the replay:  SOURCE=feed docker compose ... up --build daemon feed web
name: ngarch

x-ngarch: &ngarch
  build: { context: ../.., dockerfile: deploy/container/Dockerfile }
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  daemon:
    <<: *ngarch
    environment:
      NGARCH_QUOTES: tcp://${SOURCE:-replay}:5555
      NGARCH_PUBLISH: tcp://0.0.0.0:5556
      NGARCH_METRICS: 0.0.0.0:9464
      NGARCH_CHECKPOINT: /var/lib/ngarch/checkpoint.json
    volumes: ["state:/var/lib/ngarch"]
    ports: ["127.0.0.1:5556:5556"]
    mem_limit: 2g

  replay:
    <<: *ngarch
    command: [replay, heston, --quotes, "tcp://0.0.0.0:5555"]
    healthcheck: { disable: true }
    init: true

  # For US options: FEED="databento SPX", with DATABENTO_API_KEY set.
  feed:
    <<: *ngarch
    profiles: [live]
    # The shell splits FEED into words, as not every implementation of compose can.
    entrypoint: [sh, -c, "exec ngarch feed $$FEED --quotes tcp://0.0.0.0:5555 --metrics 0.0.0.0:9464"]
    environment: ["FEED=${FEED:-deribit BTC}", DATABENTO_API_KEY]
    mem_limit: 1g

  web:
    <<: *ngarch
    command: [web, --publish, "tcp://daemon:5556", --listen, "0.0.0.0:8050", --host, localhost]
    healthcheck: { disable: true }
    ports: ["127.0.0.1:8050:8050"]
    mem_limit: 1g

  prometheus:
    image: prom/prometheus:v2.53.0
    volumes: ["../prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/ngarch.json
    volumes:
      - ../grafana/datasource.yml:/etc/grafana/provisioning/datasources/ngarch.yml:ro
      - ../grafana/provider.yml:/etc/grafana/provisioning/dashboards/ngarch.yml:ro
      - ../grafana/dashboard.json:/etc/grafana/dashboards/ngarch.json:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  state:
