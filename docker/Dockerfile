# From the repository's root: docker build --file docker/Dockerfile --tag gaugewatch .
# packaging/build-image puts a static binary's files in place of this first stage.
FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked \
    && docker/assemble-image target/release/gaugewatch /image

FROM scratch
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /image/var/lib/gaugewatch /var/lib/gaugewatch
USER 65532:65532
EXPOSE 17040
ENTRYPOINT ["/usr/bin/gaugewatch"]
CMD ["demo", "--listen", "0.0.0.0:17040"]
