# Six made-up homes, a bootstrap and a monitor. In this folder:
#   docker compose up         clears the market: results in ./out, live page at http://127.0.0.1:8750/
#   docker compose down -v    removes the containers, keys and stores
# For a community of your own, `peerwatt compose` writes a file like this one.

x-service: &service
  image: peerwatt:demo
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-member: &member
  <<: *service
  restart: "on-failure:5"
  networks: [market]
  depends_on: [summary]

services:
  # Fills each container's volume with its data and a new key. It is root only to hand those files over.
  setup:
    <<: *service
    build:
      context: ..
      args: [BASE_IMAGE, RUNTIME_IMAGE]
    entrypoint: [python, -m, peerwatt.compose.demo]
    healthcheck: {disable: true}
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    read_only: false
    volumes:
      - ./out:/out
      - bootstrap-data:/cluster/bootstrap
      - monitor-data:/cluster/monitor
      - h000-data:/cluster/homes/h000
      - h001-data:/cluster/homes/h001
      - h002-data:/cluster/homes/h002
      - h003-data:/cluster/homes/h003
      - h004-data:/cluster/homes/h004
      - h005-data:/cluster/homes/h005

  # Waits for every home's results, and writes summary.json and report.html.
  summary:
    <<: *service
    entrypoint: [python, -m, peerwatt.compose.summary]
    healthcheck: {disable: true}
    network_mode: none
    volumes: ["./out:/out", "./out/homes:/out/homes:ro", "summary-state:/state"]
    depends_on: {setup: {condition: service_completed_successfully}}

  bootstrap:
    <<: *member
    command: [bootstrap, /data, --listen, "0.0.0.0:7400"]
    healthcheck: {test: [CMD, python, -m, peerwatt.compose.health, "7400"]}
    volumes: ["bootstrap-data:/data:ro", "bootstrap-state:/state"]
    depends_on: [monitor]  # so that it sees the market from its first round

  monitor:
    <<: *member
    command: [monitor, --key, /data/monitor.key, --page, "0.0.0.0:8750"]
    healthcheck: {test: [CMD, python, -m, peerwatt.compose.health, "8750", /health]}
    networks: [market, page]
    ports: ["127.0.0.1:${PEERWATT_PAGE_PORT:-8750}:8750"]
    volumes: ["monitor-data:/data:ro"]

  home-h000: {<<: *member, volumes: ["h000-data:/data:ro", "h000-state:/state", "./out/homes/h000:/out"]}
  home-h001: {<<: *member, volumes: ["h001-data:/data:ro", "h001-state:/state", "./out/homes/h001:/out"]}
  home-h002: {<<: *member, volumes: ["h002-data:/data:ro", "h002-state:/state", "./out/homes/h002:/out"]}
  home-h003: {<<: *member, volumes: ["h003-data:/data:ro", "h003-state:/state", "./out/homes/h003:/out"]}
  home-h004: {<<: *member, volumes: ["h004-data:/data:ro", "h004-state:/state", "./out/homes/h004:/out"]}
  home-h005: {<<: *member, volumes: ["h005-data:/data:ro", "h005-state:/state", "./out/homes/h005:/out"]}

networks:
  market: {internal: true}
  page: {}

volumes:
  summary-state: {}
  bootstrap-data: {}
  bootstrap-state: {}
  monitor-data: {}
  h000-data: {}
  h000-state: {}
  h001-data: {}
  h001-state: {}
  h002-data: {}
  h002-state: {}
  h003-data: {}
  h003-state: {}
  h004-data: {}
  h004-state: {}
  h005-data: {}
  h005-state: {}
