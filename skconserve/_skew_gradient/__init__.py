"""The paper's joint, nested and penalty methods."""
