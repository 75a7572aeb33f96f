"""IMU and GNSS logs in memory, and their mathematics. `ringodom.io` reads them from files."""
