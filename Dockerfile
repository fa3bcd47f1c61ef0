# CI tests the static OpenSSL build with the libraries of Debian 12 (bookworm).
FROM golang:1.26-bookworm AS build
# With --build-arg OPENSSL=1, the binary contains libcrypto and signs RS256 with it. See docs/operations.md.
ARG OPENSSL=0
RUN if [ "$OPENSSL" = 1 ]; then apt-get update && apt-get install -y --no-install-recommends libssl-dev; fi
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN make build OPENSSL="$OPENSSL" STATIC=1 LINK_FLAGS="-s -w -X main.release=$VERSION" BINARY=/out/latchkey \
 && mkdir -m 700 /out/data && mkdir -m 1777 /out/tmp

FROM scratch
# Latchkey needs the CA certificates for outgoing TLS, such as to Postgres, the mail relay and clients' logout URLs.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/latchkey /usr/local/bin/latchkey
COPY --from=build --chown=65532:65532 /out/data /data
COPY --from=build --chown=65532:65532 /out/tmp /tmp
USER 65532:65532
# LATCHKEY_ADDR has no port, so the server listens on PORT if the platform sets it, and otherwise on 8080.
ENV LATCHKEY_ADDR=0.0.0.0 LATCHKEY_DATA_DIR=/data
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=8s --start-period=60s CMD ["latchkey", "health"]
ENTRYPOINT ["latchkey"]
CMD ["serve"]
