# echo "POSTGRES_PASSWORD=$(openssl rand -hex 16)" > .env
# docker compose run --build --rm migrate keys create
# docker compose up --build --scale worker=2
# Keep the password: the database remembers the first that it is given.

x-undrift: &undrift
  build: .
  init: true
  environment:
    UNDRIFT_DATABASE_URL: postgresql://undrift:${POSTGRES_PASSWORD:?choose a password}@postgres:5432/undrift
    UNDRIFT_BROKER_URL: redis://redis:6379/0
    UNDRIFT_STORAGE_URL: /data/files
    UNDRIFT_LOG_FORMAT: json
  volumes:
    - files:/data
  restart: unless-stopped
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_started}

services:
  migrate:
    <<: *undrift
    command: [migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *undrift
    command: [api, --host, 0.0.0.0, --port, "8000"]
    # Keys travel in the clear, so this is for a proxy on this machine that adds TLS.
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s

  worker:
    <<: *undrift
    command: [worker, --workers, "2"]

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: undrift
      POSTGRES_DB: undrift
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, undrift]
      interval: 2s
      retries: 30
    restart: unless-stopped

  redis:
    image: redis:7
    # SQL is the record, so the broker keeps nothing.
    command: [redis-server, --save, ""]
    restart: unless-stopped

volumes:
  database:
  files:
