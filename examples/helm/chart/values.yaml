password: ref+file://fake-store.yaml#/db/password
