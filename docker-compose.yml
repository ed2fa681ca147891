# A lab. `docker compose up`, then open http://127.0.0.1:8710.
#
#   programme ──> link (adds the faults) ──> transcoder
#       │           └─────────video──> dest <──video──┘
#       └───────> source ──features─────┘
#
# `docker compose --profile monitoring up` adds Prometheus and Grafana. docs/reference/lab.md has the variables.

x-rrcal: &rrcal
  image: ${COMPOSE_PROJECT_NAME:-rrcal}-lab
  pull_policy: never
  depends_on: [programme] # for the image, which it builds; the parts themselves can start in any order
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 5s
  timeout: 3s
  retries: 2
  start_period: 20s

x-serves-video: &serves-video
  <<: *health
  test: [CMD, python, -c, "import socket; assert socket.create_connection(('127.0.0.1', 9000), 2).recv(1)"]

services:
  programme:
    <<: *rrcal
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        # The default is repeated, because docker-compose 1 passes an unset variable as an empty one.
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
        WHEELS: ${WHEELS:-}
    pull_policy: build
    depends_on: []
    command: link generated tcp://0.0.0.0:9000 --size 480x270
    healthcheck: *serves-video

  link:
    <<: *rrcal
    command: >-
      link tcp://programme:9000 tcp://0.0.0.0:9000
      ${LAB_FAULTS:---delay 0.4 --shift 4,-2 --scale 1.02 --gain 0.9 --offset 6
      --lip-sync 0.08 --at 60:delay=0.7 --at 75:lip-sync=0 --at 90:freeze=1 --repeat 120}
    healthcheck: *serves-video

  transcoder:
    <<: *rrcal
    command: link tcp://link:9000 tcp://0.0.0.0:9000 --delay 0.6 --output-size 320x180
    healthcheck: *serves-video

  source:
    <<: *rrcal
    command: source tcp://programme:9000 --to http://dest:8710 --link studio
    # It opens no port, so ask the destination whether it is heard.
    healthcheck:
      <<: *health
      test:
        - CMD
        - python
        - -c
        - import json, urllib.request as web; assert json.load(web.urlopen('http://dest:8710/v1/links/lab'))['source']

  dest:
    <<: *rrcal
    # No tokens, because the port is published on loopback only.
    command: dest --config /etc/rrcal/links.toml --listen 0.0.0.0:8710 --no-auth
    ports: ["127.0.0.1:${LAB_PORT:-8710}:8710"]
    volumes: ["history:/data", "./deploy/lab:/etc/rrcal:ro"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8710/healthz')"]

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro"]

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:11.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rrcal.json
    volumes:
      - ./deploy/grafana/datasources.yml:/etc/grafana/provisioning/datasources/rrcal.yml:ro
      - ./deploy/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/rrcal.yml:ro
      - ./deploy/grafana/rrcal.json:/etc/grafana/dashboards/rrcal.json:ro

volumes:
  history:
