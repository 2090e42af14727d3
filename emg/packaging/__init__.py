"""Taking a model out of emg-tune: as a wheel, or as one ONNX graph."""
