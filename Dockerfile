# Any Debian-based image with Node.js 20.19 or later and npm.
ARG BASE_IMAGE=docker.io/library/node:24-bookworm-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
# The native parts come prebuilt, so no install script is needed.
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --user-group --groups dialout --home-dir /var/lib/pulsegate --shell /usr/sbin/nologin pulsegate \
  && install -d -o pulsegate -g pulsegate -m 700 /var/lib/pulsegate \
  && ln -s /app/bin/pulsegate.js /usr/local/bin/pulsegate
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY package.json LICENSE /app/
COPY bin /app/bin

ENV NODE_ENV=production \
  STATE_DIRECTORY=/var/lib/pulsegate \
  HEALTH_URL=http://127.0.0.1:9464/healthz
USER 10001
WORKDIR /var/lib/pulsegate
VOLUME /var/lib/pulsegate
EXPOSE 4840 9464
# Needs an http section in the configuration. Slim images have neither curl nor wget.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
  CMD ["node", "-e", "fetch(process.env.HEALTH_URL).then((reply) => process.exit(reply.ok ? 0 : 1), () => process.exit(1))"]
# Node's flags keep the memory small.
ENTRYPOINT ["node", "--max-semi-space-size=4", "--heap-growing-percent=20", "--no-allocation-site-pretenuring", "/app/bin/pulsegate.js"]
CMD ["run", "--config", "/etc/pulsegate/config.yaml"]
