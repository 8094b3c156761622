# Argo CD runs this in the app's directory. The app's author sets the files there, ARGOCD_ENV_* and PARAM_*,
# so none of those may become a flag or a variable of ours.
set -euo pipefail

# The namespace goes into a pattern, where a * would open every path.
if [[ ! ${ARGOCD_APP_NAMESPACE:-} =~ ^[a-z0-9][a-z0-9-]*$ ]]; then
  echo "the app needs a valid destination namespace" >&2
  exit 1
fi

hydrate() {
  kubectl-secretref hydrate --policy "$(dirname "$0")/policy.yaml" \
    --allow "vault://secret/apps/$ARGOCD_APP_NAMESPACE/**" "$@"
}

if [[ -f kustomization.yaml || -f kustomization.yml || -f Kustomization ]]; then
  hydrate -k .
elif [[ -f Chart.yaml ]]; then
  helm template --include-crds --skip-tests --namespace "$ARGOCD_APP_NAMESPACE" -- "$ARGOCD_APP_NAME" . | hydrate
else
  hydrate -f .
fi
