# The deployment of docker-compose.yml on a Redis Cluster: three primaries, each with two replicas.
# See docs/guides/several-hosts.md.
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
      SLICEWISE_REDIS_URL: "redis+cluster://:${REDIS_PASSWORD}@\
        ${SUBNET:-172.28.14}.21,${SUBNET:-172.28.14}.22,${SUBNET:-172.28.14}.23"
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.11"}}
    depends_on:
      token: {condition: service_completed_successfully}
      form-cluster: {condition: service_completed_successfully}
  orchestrator-2:
    <<: *orchestrator
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.12"}}

  form-cluster:
    extends: {file: common.yml, service: redis}
    command: sh /form-cluster.sh ${SUBNET:-172.28.14}
    volumes: ["./form-cluster.sh:/form-cluster.sh:ro"]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.20"}}
    restart: "no"
    depends_on:
      redis-1: {condition: service_healthy}
      redis-2: {condition: service_healthy}
      redis-3: {condition: service_healthy}
      redis-4: {condition: service_healthy}
      redis-5: {condition: service_healthy}
      redis-6: {condition: service_healthy}
      redis-7: {condition: service_healthy}
      redis-8: {condition: service_healthy}
      redis-9: {condition: service_healthy}

  redis-1: &node
    extends: {file: common.yml, service: redis}
    command: sh /start-redis.sh cluster
    volumes: [redis-1:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.21"}}
  redis-2:
    <<: *node
    volumes: [redis-2:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.22"}}
  redis-3:
    <<: *node
    volumes: [redis-3:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.23"}}
  redis-4:
    <<: *node
    volumes: [redis-4:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.24"}}
  redis-5:
    <<: *node
    volumes: [redis-5:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.25"}}
  redis-6:
    <<: *node
    volumes: [redis-6:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.26"}}
  redis-7:
    <<: *node
    volumes: [redis-7:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.27"}}
  redis-8:
    <<: *node
    volumes: [redis-8:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.28"}}
  redis-9:
    <<: *node
    volumes: [redis-9:/data]
    networks: {default: {ipv4_address: "${SUBNET:-172.28.14}.29"}}

networks:
  default:
    ipam:
      config: [{subnet: "${SUBNET:-172.28.14}.0/24"}]

volumes:
  secrets:
  redis-1:
  redis-2:
  redis-3:
  redis-4:
  redis-5:
  redis-6:
  redis-7:
  redis-8:
  redis-9:
