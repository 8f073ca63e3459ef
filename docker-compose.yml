# Redis, the service and workers. docs/docker.md lists the variables.

x-fusion: &fusion
  build:
    context: .
    args:
      PYTHON_IMAGE: ${FUSION_PYTHON_IMAGE:-python:3.11-slim-bookworm}
      WHEELS: ${FUSION_WHEELS:-wheels}
  depends_on:
    redis:
      condition: service_healthy
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: &logging
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

services:
  redis:
    image: ${FUSION_REDIS_IMAGE:-redis:7.4}
    # It has no password, because only the service and the workers share its network.
    # Its files hold commands and no snapshot, so that a backup opens in the embedded store and in any Redis.
    # Redis exits when a write fails, so it is told to refuse writes while the disk is nearly full.
    working_dir: /data
    command:
      - sh
      - -c
      - |
        last=$$(awk '$$6 == "i" { name = $$2 } END { print name }' appendonlydir/*.manifest 2>/dev/null)
        if [ "$$(tail -c 1 "appendonlydir/$$last" 2>/dev/null | od -An -tx1)" = " 00" ]; then  # after a power cut
          echo y | redis-check-aof --fix appendonlydir/*.manifest
        fi
        writes() {
          df -Pk . | awk -v p="$$1" 'NR == 2 { full = $$4 < 65536
            print p "min-replicas-to-write", full, p "appendfsync", (full ? "no" : "always") }'
        }
        while sleep 1; do redis-cli config set $$(writes) >/dev/null 2>&1; done &
        exec $$(command -v docker-entrypoint.sh) redis-server --dir . $$(writes --) \
          --appendonly yes --aof-use-rdb-preamble no --save "" --protected-mode no \
          --maxmemory ${FUSION_MAX_STORE_BYTES:-4294967296} --maxmemory-policy noeviction
    volumes: ["store:/data"]
    networks: [store]
    restart: unless-stopped
    logging: *logging
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      timeout: 5s
      retries: 5
      start_period: 120s

  service:
    <<: *fusion
    # Before Docker 28 the local network can reach a port that is published on loopback. So with no token, only the
    # project's own networks get in. The host comes from their gateway, or with Docker Desktop from 192.168.65.1.
    command: fusion-center serve --host 0.0.0.0 --port 8000 --workers 0 --allow-unauthenticated
    environment:
      FUSION_REDIS_URL: redis://redis:6379
      FUSION_ALLOWED_HOSTS: service
      FUSION_ALLOWED_PEERS: ${FUSION_ALLOWED_PEERS:-attached,192.168.65.1}
      FUSION_HISTORY_URL: ${FUSION_HISTORY_URL:-}
      FUSION_ADMIN_TOKEN: ${FUSION_ADMIN_TOKEN:-}
    ports: ["127.0.0.1:${FUSION_PORT:-8000}:8000"]
    volumes: ["history:/data"]
    networks: [default, store]
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/readyz')"]
      interval: 5s
      timeout: 10s
      retries: 3
      start_period: 120s

  worker:
    <<: *fusion
    command: fusion-center worker --workers 1
    environment:
      FUSION_REDIS_URL: redis://redis:6379
    networks: [store]
    healthcheck:
      test: ["CMD", "fusion-center", "worker", "--check"]
      interval: 15s
      timeout: 30s
      retries: 3
      start_period: 120s

networks:
  store:
    internal: true

volumes:
  store:
  history:
