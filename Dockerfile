# docker build -t cairn .
# docker run -p 127.0.0.1:6379:6379 cairn [config-file] [flags]

FROM debian:bookworm-slim AS build
WORKDIR /src
COPY dev .
RUN ./dev packages
COPY . .
# The symbols stay, for crash reports.
RUN ./dev build && cmake --install build/release --prefix /opt/cairn \
    && strip --strip-debug /opt/cairn/bin/cairn-server /opt/cairn/lib/cairn/*.so

# For building your own plugins: see docs/installing.md.
FROM debian:bookworm-slim AS sdk
RUN apt-get update \
    && apt-get install -y --no-install-recommends cmake g++ make \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/cairn /usr/local

# For conf/compose-cluster.yaml.
FROM debian:bookworm-slim AS etcd
RUN apt-get update \
    && apt-get install -y --no-install-recommends etcd-server \
    && rm -rf /var/lib/apt/lists/*

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        libabsl20220623 libcurl4 libfmt9 liblua5.1-0 liblzf1 libmimalloc2.0 libre2-9 \
        libsimdjson14 libspdlog1.10 libssl3 lua-cjson redis-tools \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --system --gid 999 cairn \
    && useradd --system --uid 999 --gid cairn --home-dir /data --shell /usr/sbin/nologin cairn \
    && install -d -o cairn -g cairn /data \
    && ln -s cairn-server /usr/local/bin/redis-server
COPY --from=build /opt/cairn /usr/local
COPY conf/entrypoint.sh /usr/local/bin/cairn-entrypoint
COPY conf/healthcheck.sh /usr/local/bin/cairn-healthcheck

# Clients of a published port do not come from loopback, so protected mode would refuse them all.
# Whoever can reach the port has full access: unless it is published on 127.0.0.1 only, set a
# password with -e CAIRN_REQUIREPASS=... This is only a default, which a file overrides.
ENV CAIRN_DEFAULT_PROTECTED_MODE=no
ENV CAIRN_LOADMODULE=examples.so

# The entry point starts as root, to take over /data, and runs the server as `cairn`.
WORKDIR /data
VOLUME /data
EXPOSE 6379
HEALTHCHECK --interval=10s --timeout=3s --start-period=5s CMD ["cairn-healthcheck"]
ENTRYPOINT ["cairn-entrypoint"]
CMD ["cairn-server"]
