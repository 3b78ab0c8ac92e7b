# pswsoap on PostgreSQL. The host's /etc/pswsoap holds pswsoap.toml, postgres-password and store-url.
name: pswsoap

services:
  pswsoap:
    build:
      context: ../..
      dockerfile: docs/deploy/Containerfile
    environment:
      PSWSOAP_STORE__URL_FILE: /etc/pswsoap/store-url
    volumes:
      # The folder, not the file, so that a reload sees a file that an editor has replaced.
      - /etc/pswsoap:/etc/pswsoap:ro
    ports:
      - 127.0.0.1:8080:8080
    depends_on:
      postgres:
        condition: service_healthy
    restart: unless-stopped
    # A stop waits for the attempts in flight. Killed sooner, their messages become `unknown`.
    stop_grace_period: 180s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      nofile: 65536

  postgres:
    image: docker.io/library/postgres:17
    environment:
      POSTGRES_USER: pswsoap
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres-password
    secrets: [postgres-password]
    volumes:
      - store:/var/lib/postgresql/data
    healthcheck:
      # By TCP, which the server that sets up a new database does not answer.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, pswsoap]
      interval: 5s
      retries: 24
    restart: unless-stopped

secrets:
  postgres-password:
    file: /etc/pswsoap/postgres-password

volumes:
  store:
