# Latchkey on Postgres. Make the two secrets once, and keep the file:
#   printf 'LATCHKEY_SECRET=%s\nPOSTGRES_PASSWORD=%s\n' $(openssl rand -hex 32) $(openssl rand -hex 16) > .env
# Every other setting goes into .env too. Only the database and the address are fixed here.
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
      # Outside the URL, where it would need percent-encoding.
      PGPASSWORD: ${POSTGRES_PASSWORD:?put it into .env}
      LATCHKEY_ADDR: 0.0.0.0:8080
      LATCHKEY_SECRET: ${LATCHKEY_SECRET:?put it into .env}
      LATCHKEY_ISSUER: ${LATCHKEY_ISSUER:-http://localhost:8080}
    depends_on:
      postgres:
        condition: service_healthy
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: latchkey
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?put it into .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which the image's set-up phase does not answer.
      test: pg_isready -h 127.0.0.1 -U latchkey
      interval: 2s
      retries: 30
volumes:
  postgres:
