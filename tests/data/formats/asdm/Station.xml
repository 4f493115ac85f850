<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- synthetic -->
<StationTable xmlns="http://Alma/XASDM/StationTable">
  <row><stationId>Station_0</stationId><name>Mast</name><position>1 3 -1601614.0 -5042001.7 3554652.5</position><type>WEATHER_STATION</type></row>
  <row><stationId>Station_1</stationId><name>Hut</name><position>1 3 -1607962.4 -5042338.2 3551324.9</position><type>WEATHER_STATION</type></row>
  <row><stationId>Station_2</stationId><name>W08</name><position>1 3 -1601614.061201 -5042001.676547 3554652.455603</position><type>ANTENNA_PAD</type></row>
</StationTable>
