<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- synthetic -->
<AntennaTable xmlns="http://Alma/XASDM/AntennaTable">
  <row><antennaId>Antenna_0</antennaId><name>ea01</name><position>1 3 0.0 0.0 7.5</position><stationId>Station_2</stationId></row>
</AntennaTable>
