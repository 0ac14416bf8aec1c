"""All that is IBM's: qiskit.remote's batches as Sampler jobs. Only ``plugin`` needs no Qiskit."""
