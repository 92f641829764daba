id: avaloc_status_display
label: Status Display
category: '[avaloc]/Displays'
flags: [python]

parameters:
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: status

templates:
    imports: from avaloc.blocks.gui import status_display
    make: |-
        status_display.StatusDisplay()
        ${gui_hint() % f'self.{id}.qwidget()'}

documentation: |-
    The receiver's state in one line. It turns red when samples stop, when the converter clips, when signal is lost (in s) and when there is interference.

    Input status: from the Heartbeat, or from the health output of a source. 2 s of silence counts as no samples.

file_format: 1
