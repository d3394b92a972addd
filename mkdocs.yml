site_name: vqs-cirq
use_directory_urls: false
exclude_docs: site/*.py
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]
theme:
  name: material
  font: false # The site fetches nothing, so it also reads from a folder.
  features: [content.code.copy, navigation.footer]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/hooks.py:RuntimeDocstrings]
            docstring_section_style: list
            docstring_options: { warnings: false, returns_multiple_items: false, returns_named_value: false }
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
nav:
  - Home: index.md
  - Beginning:
      - tutorial-compile.md
      - tutorial-simulate.md
      - tutorial-calibrate.md
      - when-to-use.md
      - command-line.md
      - from-qiskit.md
  - Stating a problem:
      - inputs.md
      - long-range.md
      - states.md
      - scans.md
  - A few qubits:
      - equations.md
      - growth.md
      - accuracy.md
      - on-the-device.md
  - Many qubits:
      - compression.md
      - mixed-chains.md
      - lattices.md
      - tensor-networks.md
  - Other physics:
      - ground-states.md
      - chain-levels.md
      - spectra.md
      - entanglement.md
  - Compiling:
      - one-circuit.md
      - compiler.md
      - devices.md
  - Hardware and noise:
      - google-hardware.md
      - providers.md
      - offline.md
      - deep-circuits.md
      - calibration-and-mitigation.md
  - Reference:
      - api.md
      - file-formats.md
      - benchmarks.md
  - Contributing:
      - architecture.md
      - extending.md
