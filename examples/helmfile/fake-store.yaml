# Stands in for a secret store. Real values never belong in a plain file.
license: fake-license
dev:
  api: fake-dev-api-password
  web: fake-dev-web-password
prod:
  api: fake-prod-api-password
  web: fake-prod-web-password
