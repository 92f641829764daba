id: avaloc_vector_display
label: B Vector Display
category: '[avaloc]/Displays'
flags: [python]

parameters:
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: pulses

templates:
    imports: from avaloc.blocks.gui import vector_display
    make: |-
        vector_display.VectorDisplay()
        ${gui_hint() % f'self.{id}.qwidget()'}

documentation: |-
    The last pulse's field as three signed bars with ±2σ, in tesla when calibrated and otherwise in the source's unit. B and −B are the same measurement.

    Below them are the pulse's width in ms, its offset from 457 kHz in Hz and its E/N0 in dB. The bars fade when no pulse has followed for 2.6 s.

    Input pulses: from the Pulse Detector.

file_format: 1
