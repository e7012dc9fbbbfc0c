"""From a parameter vector to an outline, electrodes, cells, contacts and a mesh."""
