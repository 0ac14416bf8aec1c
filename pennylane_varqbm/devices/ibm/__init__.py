"""Send the batches of qiskit.remote as jobs of IBM's Sampler. Importing any of it needs Qiskit."""
