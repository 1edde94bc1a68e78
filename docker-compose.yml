# The demo as three services: docker compose up --build
services:
  redis:
    image: redis:7.4
    command: [redis-server, --port, "6379", --dir, /data, --appendonly, "yes", --appendfsync, always]
    volumes: [store:/data]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
    restart: unless-stopped

  orchestrator:
    build: .
    command: [slicewise, serve]
    environment:
      SLICEWISE_PORT: "8000"
      SLICEWISE_REDIS_URL: redis://redis:6379
      SLICEWISE_WORKERS: "2"
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      redis: {condition: service_healthy}
    restart: unless-stopped

  simulator:
    build: .
    command: [slicewise-sim, serve]
    environment:
      SLICEWISE_PORT: "8001"
      SLICEWISE_URL: http://orchestrator:8000
      SLICEWISE_RATE: "20"
    ports: ["127.0.0.1:8001:8001"]
    depends_on:
      orchestrator: {condition: service_healthy}
    restart: unless-stopped

volumes:
  store:
