# docker compose up --build                  the API, Redis and a CPU worker
# docker compose --profile gpu up --build    those and a GPU worker
# docker compose run --no-deps gpu-worker doctor    checks the GPU; docs/gpu.md has what it needs

x-motbounds: &motbounds
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  environment: &environment
    MOTBOUNDS_REDIS_URL: redis://redis:6379/0
    MOTBOUNDS_JOB_MEMORY: ${MOTBOUNDS_JOB_MEMORY:-8192}
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *motbounds
    command: ["serve", "--workers", "0"]
    networks: [default, store]
    environment:
      <<: *environment
      MOTBOUNDS_API_KEYS: ${MOTBOUNDS_API_KEYS:-}
      MOTBOUNDS_RETENTION_DAYS: ${MOTBOUNDS_RETENTION_DAYS:-30}
      # It listens on the container's network, but the port is published on loopback only.
      # Set keys, and remove this line, before you publish it more widely.
      MOTBOUNDS_ALLOW_ANONYMOUS: "true"
    ports: ["127.0.0.1:${MOTBOUNDS_PORT:-8000}:8000"]
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *motbounds
    command: ["worker", "--device", "cpu"]
    networks: [store]

  gpu-worker:
    <<: *motbounds
    profiles: [gpu]
    command: ["worker", "--device", "cuda:0"]
    networks: [store]
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]

  redis:
    image: redis:7.2-bookworm
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--save", "", "--maxmemory-policy", "noeviction"]
    user: redis
    restart: unless-stopped
    networks: [store]
    volumes: ["redis-data:/data"]
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      timeout: 2s
      retries: 60

networks:
  store:
    internal: true

volumes:
  redis-data:
