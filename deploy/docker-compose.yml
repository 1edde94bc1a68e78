# A deployment that survives the loss of a host: two orchestrators behind a proxy, and Redis with
# two replicas and three sentinels. See docs/guides/several-hosts.md.
#
# The addresses are fixed, as those of real hosts are. Docker's name for a container stops
# resolving when the container stops, and that is just when a sentinel needs it.
services:
  proxy:
    extends: {file: common.yml, service: proxy}
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.10"}}
    depends_on:
      orchestrator-1: {condition: service_healthy}
      orchestrator-2: {condition: service_healthy}

  token:
    extends: {file: common.yml, service: token}
    network_mode: none

  orchestrator-1: &orchestrator
    extends: {file: common.yml, service: orchestrator}
    environment:
      SLICEWISE_REDIS_URL: "redis+sentinel://:${REDIS_PASSWORD}@\
        ${SUBNET:-172.28.14}.31,${SUBNET:-172.28.14}.32,${SUBNET:-172.28.14}.33\
        /main?sentinel_password=${REDIS_PASSWORD}"
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.11"}}
    depends_on:
      token: {condition: service_completed_successfully}
      sentinel-1: {condition: service_healthy}
      sentinel-2: {condition: service_healthy}
      sentinel-3: {condition: service_healthy}
  orchestrator-2:
    <<: *orchestrator
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.12"}}

  redis-1:
    extends: {file: common.yml, service: redis}
    command: sh /start-redis.sh primary
    volumes: [redis-1:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.21"}}
  redis-2: &replica
    extends: {file: common.yml, service: redis}
    command: sh /start-redis.sh replica ${SUBNET:-172.28.14}.21
    volumes: [redis-2:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.22"}}
    depends_on:
      redis-1: {condition: service_healthy}
  redis-3:
    <<: *replica
    volumes: [redis-3:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.23"}}

  sentinel-1: &sentinel
    extends: {file: common.yml, service: redis}
    command: sh /start-redis.sh sentinel ${SUBNET:-172.28.14}.21
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "26379", sentinel, ckquorum, main]
    volumes: [sentinel-1:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.31"}}
    depends_on:
      redis-2: {condition: service_healthy}
      redis-3: {condition: service_healthy}
  sentinel-2:
    <<: *sentinel
    volumes: [sentinel-2:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.32"}}
  sentinel-3:
    <<: *sentinel
    volumes: [sentinel-3:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.33"}}

networks:
  default:
    ipam:
      config: [{subnet: "${SUBNET:-172.28.14}.0/24"}]

volumes:
  secrets:
  redis-1:
  redis-2:
  redis-3:
  sentinel-1:
  sentinel-2:
  sentinel-3:
