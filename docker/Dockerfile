# From the repository's root: docker build -f docker/Dockerfile -t larder .
ARG BASE=node:24-slim

FROM ${BASE} AS build
WORKDIR /opt/larder
COPY package.json package-lock.json ./
# The secrets are optional. They are for a private registry, and stay out of every layer.
RUN --mount=type=secret,id=npmrc,target=/root/.npmrc --mount=type=secret,id=cafile \
    npm ci --ignore-scripts --no-audit --no-fund
COPY . .
# The last step undoes a strict umask in the checkout.
RUN npm run build \
 && npm prune --omit=dev --offline --ignore-scripts --no-audit --no-fund \
 && mkdir /app \
 && mv package.json LICENSE node_modules dist docker /app \
 && rm /app/node_modules/.package-lock.json \
 && chmod -R a+rX /app \
 && chmod 755 /app/docker/larder.js

FROM ${BASE}
COPY --from=build /app /opt/larder
# A new volume takes on this owner. Group 0 is what platforms that pick a user at random give it.
RUN ln -s /opt/larder/docker/larder.js /usr/local/bin/larder \
 && install -d -o 1000 -g 0 -m 770 /var/cache/larder
# Temporary files go to the volume, which stays writable when the root is read-only.
# V8 would stop at half the memory limit, but caches that fit the limit may take two thirds of it.
ENV NODE_ENV=production TMPDIR=/var/cache/larder NODE_OPTIONS=--max-old-space-size-percentage=75
# What Larder sets for its workers (src/process/runtime.ts), and cannot set for its first process.
ENV MALLOC_MMAP_THRESHOLD_=1048576 MALLOC_TRIM_THRESHOLD_=1048576
VOLUME /var/cache/larder
WORKDIR /etc/larder
# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s \
    CMD ["node", "/opt/larder/docker/health.js", "/usr/local/bin/larder"]
ENTRYPOINT ["/usr/local/bin/larder"]
# Not the base image's, which would reach Larder as an argument.
CMD []
