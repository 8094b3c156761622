apiVersion: v1
kind: Secret
metadata:
  name: database
  namespace: shop
data:
  # Rotated every quarter.
  password: bm90LWEtcmVhbC1wYXNzd29yZA==
  pin: MDEyMw==
  config.ini: W2NsaWVudF0Kc3NsID0gdHJ1ZQo=
