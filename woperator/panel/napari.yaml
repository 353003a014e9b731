name: woperator
display_name: woperator
categories: [Segmentation, Annotation]
contributions:
  commands:
    - id: woperator.panel
      title: Learn an image operator from strokes
      python_name: woperator.panel.widget:Panel
  widgets:
    - command: woperator.panel
      display_name: Learn from strokes
