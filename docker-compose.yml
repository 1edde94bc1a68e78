# The demo: run `docker compose up --build`, and open http://127.0.0.1:8001
# Set API_PORT and DASHBOARD_PORT to publish other ports, and PYTHON_IMAGE and REDIS_IMAGE to use
# other base images.
x-build: &build
  context: .
  args: {PYTHON_IMAGE: "${PYTHON_IMAGE:-python:3.11-slim-bookworm}"}

services:
  redis:
    image: ${REDIS_IMAGE:-redis:7.4}
    # Its port is not published, so only the other services can reach it.
    command: redis-server --dir /data --appendonly yes --appendfsync always --protected-mode no
    user: redis
    volumes: [store:/data]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]  # with -e, it fails while the data is still loading
      interval: 2s
    restart: unless-stopped

  # Makes the simulator's token on the first start, and a new one if that was revoked.
  token:
    build: *build
    command: [slicewise, token, create, simulator, --role, operator, --save-to, /secrets/simulator]
    environment:
      SLICEWISE_TOKENS: /secrets/tokens.json
    volumes: [secrets:/secrets]
    healthcheck: {disable: true}

  orchestrator:
    build: *build
    command: [slicewise, serve]
    environment:
      SLICEWISE_PORT: "8000"
      SLICEWISE_REDIS_URL: redis://redis:6379
      SLICEWISE_TOKENS: /secrets/tokens.json
      SLICEWISE_WORKERS: "2"
      SLICEWISE_ACCESS_LOG: "false"
    volumes: [secrets:/secrets]
    ports: ["127.0.0.1:${API_PORT:-8000}:8000"]
    init: true  # or a stop that comes while Python is still starting would be ignored
    stop_grace_period: 30s  # open requests get 10 s to finish
    depends_on:
      redis: {condition: service_healthy}
      token: {condition: service_completed_successfully}
    restart: unless-stopped

  simulator:
    build: *build
    command: [slicewise-sim, serve]
    environment:
      SLICEWISE_PORT: "8001"
      SLICEWISE_URL: http://orchestrator:8000
      SLICEWISE_TOKEN_FILE: /secrets/simulator
      SLICEWISE_WORLD: tour
      SLICEWISE_RATE: "20"
      no_proxy: orchestrator  # Docker may set a proxy, which cannot reach it
    volumes: ["secrets:/secrets:ro"]
    ports: ["127.0.0.1:${DASHBOARD_PORT:-8001}:8001"]
    init: true
    depends_on:
      orchestrator: {condition: service_healthy}
    restart: unless-stopped

volumes:
  store:
  secrets:
