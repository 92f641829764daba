id: avaloc_response_display
label: Filter Response Display
category: '[avaloc]/Displays'
flags: [python]

parameters:
-   id: bandwidth_hz
    label: Bandwidth (± Hz)
    dtype: real
    default: '250.0'
-   id: transition_hz
    label: Transition (Hz)
    dtype: real
    default: '500.0'
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

templates:
    imports: from avaloc.blocks.gui import response_display
    make: |-
        response_display.ResponseDisplay(bandwidth_hz=${bandwidth_hz}, transition_hz=${transition_hz})
        ${gui_hint() % f'self.{id}.qwidget()'}
    callbacks:
    - self.${id}.bandwidth_hz = ${bandwidth_hz}
    - self.${id}.transition_hz = ${transition_hz}

documentation: |-
    The Bandpass block's gain in dB against true frequency in kHz, with the legal band of ±80 Hz shaded. Give it the Bandpass's own values.

    Bandwidth (± Hz): the response is flat this far each side of 457 kHz.

    Transition (Hz): the stopband begins this much further out.

file_format: 1
