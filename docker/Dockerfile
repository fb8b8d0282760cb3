# From the project's root: docker build -f docker/Dockerfile -t cubby .
FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked && docker/gather-image target/release/cubby /image

FROM scratch
COPY --from=build /image/root /
COPY --from=build --chown=65532:65532 /image/data /data
# Every address, so the server does not start without a password or --protected-mode no.
ENV CUBBY_BIND="* -::*" PATH=/usr/local/bin
USER 65532:65532
WORKDIR /data
VOLUME /data
EXPOSE 6379 9121
STOPSIGNAL SIGTERM
# Failures in the start period do not count, which leaves time to load the data.
HEALTHCHECK --interval=10s --timeout=5s --start-period=30m CMD ["/usr/local/bin/cubby", "health"]
ENTRYPOINT ["/usr/local/bin/cubby"]
