# Packs the executable that `npm run release -- --target linux-amd64` (or linux-arm64) builds. Choose an image with
# --target; without it you get the whole command line.

# Any base will do that has glibc, libstdc++, CA certificates and the user nobody.
ARG BASE=gcr.io/distroless/cc-debian13
# For the target argocd, name the image that your Argo CD runs, so that the plugin has the same helm and kustomize.
ARG ARGOCD=quay.io/argoproj/argocd:v3.4.3

FROM ${BASE} AS program
ARG TARGETARCH
COPY release/linux-${TARGETARCH}/kubectl-secretref /usr/local/bin/
COPY release/linux-${TARGETARCH}/LICENSE release/linux-${TARGETARCH}/THIRD-PARTY-NOTICES.txt /usr/share/doc/kubectl-secretref/
LABEL org.opencontainers.image.title=kubectl-secretref org.opencontainers.image.licenses=Apache-2.0
# Makes sanitize refuse a file store that would vanish with the container.
ENV SECRETREF_CONTAINER=true
# Trusts the certificates in /etc/ssl/certs, where a private CA can be mounted, as well as Node's own.
ENV NODE_USE_SYSTEM_CA=1
# Not /, where the default policy allows no file. It belongs to root, so only a mount makes it writable.
WORKDIR /work
# For a user it does not know, podman would make /work the home directory, which the policy does not open either.
ENV HOME=/nonexistent
# nobody, by number so that Kubernetes can verify runAsNonRoot.
USER 65534:65534

FROM program AS sanitize
ENTRYPOINT ["/usr/local/bin/kubectl-secretref", "sanitize"]

FROM program AS hydrate
ENTRYPOINT ["/usr/local/bin/kubectl-secretref", "hydrate"]

FROM program AS ksdecode
ENTRYPOINT ["/usr/local/bin/kubectl-secretref", "ksdecode"]

FROM program AS objref-expand
ENTRYPOINT ["/usr/local/bin/kubectl-secretref", "objref-expand"]

FROM program AS check
ENTRYPOINT ["/usr/local/bin/kubectl-secretref", "check"]

FROM ${ARGOCD} AS argocd
COPY --from=program /usr/local/bin/kubectl-secretref /usr/local/bin/
COPY --from=program /usr/share/doc/kubectl-secretref/ /usr/share/doc/kubectl-secretref/
COPY examples/argocd/config/ /home/argocd/cmp-server/config/
ENV NODE_USE_SYSTEM_CA=1
USER 999
# The repo server's init container puts this there.
ENTRYPOINT ["/var/run/argocd/argocd-cmp-server"]

FROM program AS cli
ENTRYPOINT ["/usr/local/bin/kubectl-secretref"]
