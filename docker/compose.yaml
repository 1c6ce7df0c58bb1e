# A coordinator and three sites on the demo data. See docs/deployment.md.
#   docker compose -f docker/compose.yaml up --build
#   docker compose -f docker/compose.yaml cp site-1:/site/forecast.csv .
# Keys are made on the first start and live only in the volumes; `down --volumes` removes them.

name: fedts-demo

x-everything: &everything
  - deployment:/deployment
  - coordinator:/deployment/coordinator
  - site-1:/deployment/sites/site-1
  - site-2:/deployment/sites/site-2
  - site-3:/deployment/sites/site-3
  - data-1:/deployment/sites/site-1/data
  - data-2:/deployment/sites/site-2/data
  - data-3:/deployment/sites/site-3/data

x-worker: &worker
  image: fedts
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: "no"  # the commands restart their own processes, and fail only if a person must act
  stop_grace_period: 20s

x-site: &site
  <<: *worker
  command: [fedts, deploy, site, /site, --coordinator, "coordinator:8443"]
  depends_on:
    coordinator: {condition: service_healthy}
  healthcheck:
    test: [CMD, fedts, deploy, status, /site]
    interval: 10s
    start_period: 60s

services:
  # New volumes belong to root. This hands them to the image's user, and builds the image.
  volumes:
    <<: *worker
    build: {context: .., dockerfile: docker/Dockerfile}
    user: "0:0"
    cap_add: [CHOWN, DAC_READ_SEARCH]
    network_mode: none
    command: [chown, -R, "10001:10001", /deployment]
    volumes: *everything

  init:
    <<: *worker
    network_mode: none
    command: [
      fedts, deploy, init, /deployment, --if-missing, --host, coordinator,
      --data, tourism-monthly, --sites, "3", --h, "24", --rounds, "${FEDTS_ROUNDS:-50}",
    ]
    volumes: *everything
    depends_on:
      volumes: {condition: service_completed_successfully}

  # Flower listens on this container's loopback. Only nginx (nginx.conf) faces the sites.
  coordinator:
    <<: *worker
    command: [fedts, deploy, coordinator, /coordinator, --listen, 0.0.0.0, --port, "8443"]
    volumes: ["coordinator:/coordinator"]
    depends_on:
      init: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, fedts, deploy, status, /coordinator]
      interval: 10s
      start_period: 60s

  site-1:
    <<: *site
    volumes: ["site-1:/site", "data-1:/site/data:ro"]
  site-2:
    <<: *site
    volumes: ["site-2:/site", "data-2:/site/data:ro"]
  site-3:
    <<: *site
    volumes: ["site-3:/site", "data-3:/site/data:ro"]

volumes:
  deployment:
  coordinator:
  site-1:
  site-2:
  site-3:
  data-1:
  data-2:
  data-3:
