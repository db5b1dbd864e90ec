# One image runs both a ledger node (`serve`) and the operator (`operator`).
# Both bases must hold the same Node.js and C library, because SQLite is compiled in one and runs in the other.
ARG BUILD_IMAGE=docker.io/library/node:24-bookworm
ARG RUNTIME_IMAGE=docker.io/library/node:24-bookworm-slim

# Keeps only the dependency lists, so that editing a script or an export does not compile SQLite again.
FROM ${BUILD_IMAGE} AS manifest
WORKDIR /manifest
COPY package.json package-lock.json ./
RUN node -e 'const { name, version, dependencies, devDependencies } = require("./package.json"); \
  fs.writeFileSync("package.json", JSON.stringify({ name, version, dependencies, devDependencies }));'

FROM ${BUILD_IMAGE} AS dependencies
WORKDIR /app
COPY --from=manifest /manifest/ ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund \
  && JOBS=max npm rebuild better-sqlite3 \
  && find node_modules/better-sqlite3/build -type f ! -path '*/Release/better_sqlite3.node' -delete \
  && rm -rf node_modules/better-sqlite3/deps node_modules/@types /root/.npm \
  && find node_modules -type f \( -name '*.d.ts' -o -name '*.map' \) -delete

FROM ${BUILD_IMAGE} AS build
WORKDIR /app
COPY --from=manifest /manifest/ ./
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
COPY --from=build /image/ ./
USER 1000:1000
EXPOSE 50051
ENTRYPOINT ["tallystick"]
CMD ["--help"]
