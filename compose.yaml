# One node and its PostgreSQL. docs/deployment.md says how to start it.
services:
  sealpost:
    build: .
    restart: unless-stopped
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      SEALPOST_DATABASE_URL: postgres://sealpost@postgres/sealpost?sslmode=disable
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      SEALPOST_MASTER_KEY: ${SEALPOST_MASTER_KEY:?set it in .env}
      SEALPOST_PUBLIC_URL: ${SEALPOST_PUBLIC_URL:-http://127.0.0.1:8071}
      SEALPOST_ALLOW_NETWORKS: ${SEALPOST_ALLOW_NETWORKS:-}
      SEALPOST_TRUSTED_PROXIES: ${SEALPOST_TRUSTED_PROXIES:-}
      # Inside the container a caller on the host is not loopback. This is safe only while the port
      # below is published to loopback; turn it off once a proxy ends TLS.
      SEALPOST_ALLOW_HTTP: ${SEALPOST_ALLOW_HTTP:-true}
    ports:
      - 127.0.0.1:8071:8071
    # Longer than SEALPOST_SHUTDOWN_TIMEOUT, so that a stop repeats no delivery.
    stop_grace_period: 30s

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: sealpost
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that creates the database at first answers only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=sealpost]
      interval: 2s
      retries: 30

volumes:
  postgres:
