# A nightly run on Kubernetes. cocadask reads its CPUs and memory from the container's limits, and
# a pod that is evicted continues from the volume.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: cocadask
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 3
      podFailurePolicy:
        rules:
          - action: FailJob  # Bad input or config, which another attempt would not mend.
            onExitCodes: {operator: In, values: [2]}
      template:
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 60
          containers:
            - name: cocadask
              image: cocadask:latest  # Built from the Containerfile beside this file.
              command: [cocadask, run, /study/config.yaml, --log-format, json]
              resources:
                limits: {cpu: "4", memory: 8Gi}
              volumeMounts:
                - {name: study, mountPath: /study}
          volumes:
            - name: study
              persistentVolumeClaim: {claimName: study}
