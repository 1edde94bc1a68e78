# The demo: run `docker compose up --build`, and open http://127.0.0.1:8001
services:
  redis:
    image: redis:7.4
    command: [redis-server, --port, "6379", --dir, /data, --appendonly, "yes", --appendfsync, always]
    volumes: [store:/data]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
    restart: unless-stopped

  # Makes the simulator's token on the first start, and a new one if that was revoked.
  token:
    build: .
    command: [slicewise, token, create, simulator, --role, operator, --save-to, /secrets/simulator]
    environment:
      SLICEWISE_TOKENS: /secrets/tokens.json
    volumes: [secrets:/secrets]
    healthcheck: {disable: true}

  orchestrator:
    build: .
    command: [slicewise, serve]
    environment:
      SLICEWISE_PORT: "8000"
      SLICEWISE_REDIS_URL: redis://redis:6379
      SLICEWISE_TOKENS: /secrets/tokens.json
      SLICEWISE_WORKERS: "2"
      SLICEWISE_ACCESS_LOG: "false"
    volumes: [secrets:/secrets]
    ports: ["127.0.0.1:8000:8000"]
    stop_grace_period: 30s  # open requests get 10 s to finish
    depends_on:
      redis: {condition: service_healthy}
      token: {condition: service_completed_successfully}
    restart: unless-stopped

  simulator:
    build: .
    command: [slicewise-sim, serve]
    environment:
      SLICEWISE_PORT: "8001"
      SLICEWISE_URL: http://orchestrator:8000
      SLICEWISE_TOKEN_FILE: /secrets/simulator
      SLICEWISE_WORLD: tour
      SLICEWISE_RATE: "20"
      no_proxy: orchestrator  # Docker may set a proxy, which cannot reach it
    volumes: ["secrets:/secrets:ro"]
    ports: ["127.0.0.1:8001:8001"]
    depends_on:
      orchestrator: {condition: service_healthy}
    restart: unless-stopped

volumes:
  store:
  secrets:
