<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header
   problemName="./grid.mps"
   solutionName="incumbent"
   solutionIndex="-1"
   objectiveValue="4"
   solutionTypeValue="3"
   solutionTypeString="primal"
   solutionStatusValue="101"
   solutionStatusString="integer optimal solution"
   solutionMethodString="mip"
   primalFeasible="1"
   dualFeasible="1"
   MIPNodes="0"
   MIPIterations="3"
   writeLevel="1"/>
 <quality
   epInt="1.0000000000000001e-05"
   epRHS="9.9999999999999995e-07"
   maxIntInfeas="0"
   maxPrimalInfeas="0"
   maxX="1"
   maxSlack="0.29289321881345254"/>
 <linearConstraints>
  <constraint name="cover_t0" index="0" slack="-0.29289321881345254"/>
  <constraint name="cover_t1" index="1" slack="0"/>
  <constraint name="cover_t2" index="2" slack="0"/>
  <constraint name="cover_t3" index="3" slack="-0.29289321881345254"/>
 </linearConstraints>
 <variables>
  <variable name="place_s0_k0" index="0" value="1"/>
  <variable name="place_s1_k0" index="1" value="0"/>
  <variable name="place_s2_k0" index="2" value="-0"/>
  <variable name="place_s3_k0" index="3" value="1"/>
 </variables>
</CPLEXSolution>
