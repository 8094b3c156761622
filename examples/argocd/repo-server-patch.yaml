apiVersion: apps/v1
kind: Deployment
metadata:
  name: argocd-repo-server
spec:
  template:
    spec:
      containers:
        - name: secretref
          # Build it yourself, with bash, kubectl-secretref, kustomize and helm.
          image: registry.example.com/argocd-secretref
          command: [/var/run/argocd/argocd-cmp-server]
          securityContext:
            runAsNonRoot: true
            runAsUser: 999
          envFrom:
            # VAULT_ADDR and a login.
            - secretRef:
                name: secretref-store
          volumeMounts:
            - { name: var-files, mountPath: /var/run/argocd }
            - { name: plugins, mountPath: /home/argocd/cmp-server/plugins }
            - { name: secretref-config, mountPath: /home/argocd/cmp-server/config }
            - { name: secretref-tmp, mountPath: /tmp }
      volumes:
        - name: secretref-config
          configMap:
            name: secretref-plugin
        - name: secretref-tmp
          emptyDir: {}
