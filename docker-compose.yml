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
    command: >-
      redis-server --dir /data --appendonly yes --appendfsync always --aof-use-rdb-preamble no --save ""
      --maxmemory ${FUSION_MAX_STORE_BYTES:-4294967296} --maxmemory-policy noeviction --protected-mode no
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
    # Listening on every address of the container is safe while the port is published on loopback alone.
    command: fusion-center serve --host 0.0.0.0 --port 8000 --workers 0 --allow-unauthenticated
    environment:
      FUSION_REDIS_URL: redis://redis:6379
      FUSION_ALLOWED_HOSTS: service
      FUSION_ADMIN_TOKEN: ${FUSION_ADMIN_TOKEN:-}
    ports: ["127.0.0.1:${FUSION_PORT:-8000}:8000"]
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
