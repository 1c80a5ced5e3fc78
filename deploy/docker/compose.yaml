# From a checkout, in this folder: edit config/config.yaml, then `docker compose up -d --build`.
name: pulsegate

services:
  pulsegate:
    build: ../..
    restart: unless-stopped
    depends_on: [mosquitto]
    devices:
      - ${SERIAL_PORT:-/dev/ttyUSB0}:/dev/rs485
    group_add:
      # The group that owns the port on the host: stat -c %g /dev/ttyUSB0
      - '${SERIAL_GID:-20}'
    volumes:
      # The folder and not the file, or a reload would miss an editor's new copy.
      - ./config:/etc/pulsegate:ro
      - data:/var/lib/pulsegate
    ports:
      - '4840:4840'
      - '127.0.0.1:9464:9464'
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    # Docker's default log grows without limit.
    logging: { driver: local }

  mosquitto:
    image: docker.io/library/eclipse-mosquitto:2
    restart: unless-stopped
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data
    ports:
      # It admits anyone, so give it passwords before opening it to the network.
      - '127.0.0.1:1883:1883'
    logging: { driver: local }

volumes:
  data:
  broker:
