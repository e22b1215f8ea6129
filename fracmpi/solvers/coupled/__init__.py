"""Problems whose operator couples the axes: media, holes and the integral operator."""
