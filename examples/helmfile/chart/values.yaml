# helmfile never sees this reference.
license: ref+file://fake-store.yaml#/license
