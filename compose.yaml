# Runs Latchkey on Postgres. Before the first start, generate two secrets into the file .env, and keep that file:
#   printf 'LATCHKEY_SECRET=%s\nPOSTGRES_PASSWORD=%s\n' $(openssl rand -hex 32) $(openssl rand -hex 16) > .env
# Put your other settings into .env too. DATABASE_URL and LATCHKEY_ADDR are set below, and .env cannot override them.
services:
  latchkey:
    build: .
    restart: unless-stopped
    stop_grace_period: 30s
    ports:
      - 127.0.0.1:8080:8080
    env_file: .env
    environment:
      DATABASE_URL: postgres://latchkey@postgres/latchkey?sslmode=disable
      # The password is not in DATABASE_URL, because it would need percent-encoding there.
      PGPASSWORD: ${POSTGRES_PASSWORD:?set this variable in .env}
      LATCHKEY_ADDR: 0.0.0.0:8080
      LATCHKEY_SECRET: ${LATCHKEY_SECRET:?set this variable in .env}
      LATCHKEY_ISSUER: ${LATCHKEY_ISSUER:-http://localhost:8080}
    depends_on:
      postgres:
        condition: service_healthy
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: latchkey
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set this variable in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Check over TCP. While the image initialises the database, it accepts connections only on a Unix socket.
      test: pg_isready -h 127.0.0.1 -U latchkey
      interval: 2s
      retries: 30
volumes:
  postgres:
