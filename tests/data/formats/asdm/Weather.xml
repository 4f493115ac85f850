<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- synthetic -->
<WeatherTable xmlns="http://Alma/XASDM/WeatherTable">
  <row><timeInterval>5215968000250000000 1000000000</timeInterval><pressure>79010</pressure><pressureFlag>false</pressureFlag><relHumidity>40</relHumidity><temperature>284.65</temperature><stationId>Station_0</stationId></row>
  <row><timeInterval>5215968000250000000 1000000000</timeInterval><pressure>79200</pressure><pressureFlag>false</pressureFlag><relHumidity>40</relHumidity><temperature>284.65</temperature><stationId>Station_1</stationId></row>
  <row><timeInterval>5215968060250000000 1000000000</timeInterval><pressure>79020</pressure><pressureFlag>true</pressureFlag><relHumidity>40</relHumidity><temperature>284.65</temperature><stationId>Station_0</stationId></row>
  <row><timeInterval>5215968060250000000 1000000000</timeInterval><pressure>79210</pressure><pressureFlag>false</pressureFlag><relHumidity>40</relHumidity><temperature>284.65</temperature><stationId>Station_1</stationId></row>
</WeatherTable>
