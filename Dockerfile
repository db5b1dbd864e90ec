# One image runs both a ledger node (`serve`) and the operator (`operator`).
# Both bases must hold the same Node.js and C library, because SQLite is compiled in one and runs in the other.
ARG BUILD_IMAGE=node:24-bookworm
ARG RUNTIME_IMAGE=node:24-bookworm-slim

FROM ${BUILD_IMAGE} AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund \
  && mv node_modules/better-sqlite3/deps /sqlite-source \
  && rm -rf node_modules/@types /root/.npm \
  && find node_modules -type f \( -name '*.d.ts' -o -name '*.map' \) -delete

# A stage of its own, so that SQLite is compiled again only when its version changes.
FROM ${BUILD_IMAGE} AS sqlite
WORKDIR /sqlite
COPY --from=dependencies /app/node_modules/better-sqlite3/ ./
COPY --from=dependencies /sqlite-source/ deps/
RUN JOBS=max npm run build-release -- --nodedir=/usr/local \
  && install -D build/Release/better_sqlite3.node /compiled/Release/better_sqlite3.node \
  && rm -rf build

FROM ${BUILD_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund && rm -rf /root/.npm
COPY . .
RUN node scripts/build.mjs \
  && rm -rf dist/bench dist/scripts dist/examples dist/operator/generate \
  && find dist -name '*.d.ts' -delete \
  && mkdir -p /image/proto && cp -r package.json LICENSE dist /image/ && cp -r proto/tallystick /image/proto/

FROM ${RUNTIME_IMAGE}
LABEL org.opencontainers.image.title="Tallystick" org.opencontainers.image.licenses="Apache-2.0"
ENV NODE_ENV=production
WORKDIR /app
RUN ln -s /app/dist/cli/main.js /usr/local/bin/tallystick && install -d -o 1000 -g 1000 /data
COPY --from=dependencies /app/node_modules node_modules
COPY --from=sqlite /compiled/ node_modules/better-sqlite3/build/
COPY --from=build /image/ ./
USER 1000:1000
EXPOSE 50051
ENTRYPOINT ["tallystick"]
CMD ["--help"]
