id: avaloc_configured_source
label: Antenna Source
category: '[avaloc]'
flags: [python, throttle]

parameters:
- id: kind
  label: Source
  dtype: string
  default: ''
  options: ['', simulator, capture, picoscope, soapy]
  option_labels: [From the settings file, Simulator, Capture, PicoScope, SoapySDR]
  hide: none
- {id: config, label: Settings file, dtype: file_open, default: ''}
- {id: distance_m, label: Distance (m), dtype: raw, default: None, hide: part}
- {id: offset_hz, label: Carrier offset (Hz), dtype: raw, default: None, hide: part}
- {id: speed, label: Speed (x real time), dtype: raw, default: None, hide: part}

outputs:
- label: right
  domain: stream
  dtype: complex
- label: forward
  domain: stream
  dtype: complex
- label: up
  domain: stream
  dtype: complex
- id: health
  domain: message
  optional: true

templates:
  imports: import avaloc.blocks.sources
  make: |-
    avaloc.blocks.sources.ConfiguredSource(kind=${kind}, config=${config}, distance_m=${distance_m},
        offset_hz=${offset_hz}, speed=${speed})
  callbacks:
  - self.${id}.distance_m = ${distance_m}
  - self.${id}.offset_hz = ${offset_hz}

documentation: |-
  Any of avaloc's sources, set up by the settings file that the headless receiver reads. A tag tells the
  next block the sample rate. Real samples come with a zero imaginary part.

  Source: which one to open.
  Settings file: holds the rest, in the tables simulator, capture, picoscope and soapy.
  Distance (m): to the simulated beacon. Live.
  Carrier offset (Hz): of the simulated beacon, from 457 kHz. Live.
  Speed (x real time): of a simulation or a capture. 0 is unpaced.

  None leaves a value to the settings file.

file_format: 1
