"""Operations on dense blocks, compiled for each instruction set."""
