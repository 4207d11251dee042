# From a clone of the repository:
#
#   CAIRN_REQUIREPASS=$(openssl rand -hex 32) docker compose -f conf/compose.yaml up
services:
  cairn:
    build: ..
    image: cairn
    ports:
      - 127.0.0.1:6379:6379
    environment:
      CAIRN_REQUIREPASS: ${CAIRN_REQUIREPASS:?set a password}
      CAIRN_APPENDONLY: "yes"
    volumes:
      - data:/data
    restart: unless-stopped
    # Stopping saves a snapshot, which takes as long as the data is large.
    stop_grace_period: 5m

volumes:
  data:
