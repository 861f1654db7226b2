# Distinct users so far in two countries, daily. docs/yaml.md has the command that runs it.
pipeline:
  type: chain
  transforms:
    - type: Create
      config:
        elements:
          - {user: ada, country: DE, at: "2026-01-01T09:00:00Z"}
          - {user: ada, country: DE, at: "2026-01-02T10:00:00Z"}
          - {user: bob, country: FR, at: "2026-01-02T11:00:00Z"}
    - type: DPDistinct
      config:
        item: user
        time: at
        budget: {epsilon: 1}
        schedule: {start: "2026-01-01", end: "2026-01-04", every: 1d}
        groups: {field: country, public: [DE, FR]}
        unit: {field: user}
    - type: LogForTesting

providers:
  - include: ../beam_dp/provider.yaml
