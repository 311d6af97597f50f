# CI does not build this file. From the top of the checkout:
#   docker build -f docs/deploy/Dockerfile -t granary .
#   docker run -v granary:/data granary init --data /data --admin-email you@example.com
#   docker run -v granary:/data -p 8420:8420 granary serve --data /data --listen :8420 --public-url http://localhost:8420
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /granary ./cmd/granary

FROM debian:stable-slim
# The service needs git, to serve clones and to repack.
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates git && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --home-dir /data granary && install -d -o granary -g granary /data
COPY --from=build /granary /usr/local/bin/granary
USER granary
VOLUME /data
EXPOSE 8420
ENTRYPOINT ["granary"]
CMD ["serve", "--data", "/data", "--listen", ":8420"]
