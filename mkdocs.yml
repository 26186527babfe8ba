site_name: evswap-gym
site_description: An EV battery-swap benchmark for reinforcement learning, with its exact optimum
# The site also works when it is opened from disk, and asks the network for nothing.
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [scripts/site_hooks.py]

theme:
  name: material
  font: false
  icon:
    logo: material/ev-station
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [site/style.css]
extra:
  polyfills: [site/iframe-worker.js]

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents]
          options:
            preload_modules: [evswap_gym]
            show_source: false
            show_root_toc_entry: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }

nav:
  - Home: index.md
  - Getting started: [installing.md, glossary.md, changelog.md, upgrading.md]
  - For researchers: [environment.md, scoring.md, benchmarking.md]
  - More for researchers:
      [tutorial.md, studying.md, families.md, networks.md, training.md, leaderboard/leaderboard.md]
  - For planners: [your-station.md, files.md, plans.md, bills.md, replays.md, uncertainty.md]
  - The model: [scenarios.md, solving.md, paper.md]
  - API reference:
      - api/evswap_gym.md
      - api/evswap_baselines.md
      - api/evswap_agents.md
      - api/evswap_baselines.figures.md
      - api/evswap_baselines.paper.md
  - Developing: [contributing.md, architecture.md, speed.md]
